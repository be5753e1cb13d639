"""State machines that run side by side: their product, independent groups, levels of resolution."""
