# MOVED
from lambdamu.core.files import STOP_SIGNALS as STOP_SIGNALS
from lambdamu.core.files import Unwritable as Unwritable
from lambdamu.core.files import changing_nothing_if_unwritable as changing_nothing_if_unwritable
from lambdamu.core.files import flush_to_disk as flush_to_disk
from lambdamu.core.files import refuse_address as refuse_address
from lambdamu.core.files import refuse_overwriting as refuse_overwriting
from lambdamu.core.files import uninterrupted as uninterrupted
from lambdamu.core.files import unwritable as unwritable
from lambdamu.core.files import write_text as write_text
from lambdamu.core.files import writing as writing
from lambdamu.core.files import written_together as written_together
from lambdamu.core.files import written_whole as written_whole
