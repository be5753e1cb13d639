"""Counting the entries of a YAML text without parsing it, which takes fifty times as long.

The count is a lower bound on the number of nodes of a valid document. In block style each `-` has
one node, and each `:` has two. Inside brackets each scalar, alias and opening bracket is one.
Comments, and whatever stands inside a scalar, count for nothing.
"""

import re

# The patterns are ASCII, since to YAML a no-break space is text.
_QUOTED = r"""  "(?:[^"\\]|\\.)*+"  |  '(?:[^']|'')*+'  """
_BLOCK_TOKEN = re.compile(
    rf"""
    \s*+ (?: (?P<skipped> \#[^\n]*+ | (?<![^\n])---(?!\S) )
           | (?P<indicator> [-?:](?!\S) )
           | (?P<opening> [\[{{] )
           | (?P<closed> {_QUOTED} | [&!*]\S*+ )
           | (?P<block_scalar> [|>][^\n]*+ )
           | (?P<plain> \S (?: [^\s:] | :(?=\S) | [ \t]++(?=[^\s\#]) )*+ [ \t]*+ ) )
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_FLOW_TOKEN = re.compile(
    rf"""
    (?: [\s,:?] | \#[^\n]*+ | !<[^>]*+> | [&!][^\s,\[\]{{}}]*+ )*+
    (?: (?P<opening> [\[{{] ) | (?P<closing> [\]}}] ) | {_QUOTED}
      | \S (?: [^\s,:\[\]{{}}] | :(?=[^\s,\[\]{{}}]) | \s++(?!\#) )*+ )
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_NEXT_LINE = re.compile(r"[^\n]*+\n(?:[ \t\r]*+\n)*+( *+)([^\n]*+)")
_NOT_SPACE = re.compile(r"\S", re.ASCII)


def has_more_nodes(text: str, most: int) -> bool:
    """Whether the YAML `text` surely has more than `most` nodes."""
    if len(text) <= most:
        return False
    nodes = position = depth = 0
    # The column of the innermost block collection, and where the text since its indicator begins.
    indent, key_start = -1, 0
    while nodes <= most and (
        token := (_FLOW_TOKEN if depth else _BLOCK_TOKEN).match(text, position)
    ):
        kind, position = token.lastgroup, token.end()
        if depth:
            depth += (kind == "opening") - (kind == "closing")
            nodes += kind != "closing"
            continue
        assert kind is not None
        start = token.start(kind)
        if "\n" in text[token.start() : start]:
            key_start = start
        if kind == "indicator":
            nodes += "?-:".index(text[start])
            first = _NOT_SPACE.search(text, key_start, position)
            assert first is not None
            indent, key_start = first.start() - text.rfind("\n", 0, first.start()) - 1, position
        elif kind == "opening":
            depth = 1
        elif kind == "block_scalar" or (kind == "plain" and not text.startswith(":", position)):
            # Such a scalar goes on over all lines that are indented further than its collection.
            while (line := _NEXT_LINE.match(text, position)) and len(line[1]) > indent:
                position = line.end(2)
    return nodes > most
