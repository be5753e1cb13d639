"""Child processes: for work that can abort, hang, print at will, or has to be stopped.

Every child of the product is a `Child`. It ends with its parent however that ends, and so does
whatever it has started. The working folder is not on its module path.
"""
