"""Reword the commands' messages for the editor, which has fields and tabs in place of flags."""

import re

# The longer phrases come first.
_EDITOR_HAS = {
    "repeat --require for several": "put semicolons between several",
    "Add --rates ": "Start the editor with --rates ",
    "leave out --rates": "start the editor without a rates file",
    "give --rates": "start the editor with a rates file",
    "Give it a value with --set": "Give it a value under Parameters",
    "Lower --duration or --runs": 'Lower "until" or "runs"',
    "; --json has all": "; the command lambdamu solve can write all to a file",
    "; -o and --json have all": "; the command lambdamu solve can write all to a file",
    "components, guards or --phases": "components or guards",
    "Use solve with --at": 'Use "also at the times", or the tab Over time',
    "use lambdamu simulate": "use the command lambdamu simulate",
    "use simulate": "use the tab Simulation",
    "Use solve": "Use the exact results above",
    "use solve": "use the exact results above",
    "this command needs": "a simulation needs",
    "--given-not": '"risk given not"',
    "--require": '"requirements"',
    "--runs": '"runs"',
    "--at": '"also at the times"',
}
# Text in quotes is the user's, and is matched first so that it stays as it is.
_PHRASE_OR_FLAG = re.compile(
    "|".join(['"[^"]*"', r"(?<![\w-])(?P<flag>--[a-z][a-z-]*)", *map(re.escape, _EDITOR_HAS)])
)


def in_the_editors_words(message: str) -> str:
    """The `message` with the editor's names for options. It says so if one is only a command's."""
    foreign_flags = []

    def reworded(match: re.Match[str]) -> str:
        if match["flag"] and match[0] not in _EDITOR_HAS:
            foreign_flags.append(match[0])
        return _EDITOR_HAS.get(match[0], match[0])

    message = _PHRASE_OR_FLAG.sub(reworded, message)
    if flags := " or ".join(dict.fromkeys(foreign_flags)):
        return f"{message} The editor has no {flags}: that is done at the command line."
    return message
