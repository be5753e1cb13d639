# MOVED
from lambdamu.core.findings import Assumes as Assumes
from lambdamu.core.findings import Doubt as Doubt
from lambdamu.core.findings import Effect as Effect
from lambdamu.core.findings import Finding as Finding
from lambdamu.core.findings import assumed_by as assumed_by
