"""Remote addresses, such as s3://bucket/store, and keeping their secrets out of all that we write.

An address can hold a secret in two places: before the @, and in its query.
"""

import re

# A path type folds the two slashes into one, and on Windows turns them round.
_SCHEME = r"(?<![\w+.-])[A-Za-z][\w+.-]{1,30}:[/\\]{1,2}"
# In running text an address ends at a space, but for the marks that close a sentence or a quote.
_IN_TEXT = re.compile(rf"""{_SCHEME}\S*[^\s.,:;'")\]]""")
_WHOLE = re.compile(rf"({_SCHEME})(.*)", re.DOTALL)
# A password is often typed unescaped, with / ? or @ in it. So it reaches to the last @.
_USER_AND_PASSWORD = re.compile(r"([^/\\?:]*):.*@|([^/\\?]*)@", re.DOTALL)
_HOST_AND_PORT = re.compile(r"[^/\\?:@]*:\d{1,5}[/\\]")
# In these, digits and a slash after the colon are the beginning of a password.
_WITHOUT_PORT = ("s3", "gs", "gcs")
# Azure has the container where others have the user.
_WITH_CONTAINER = ("abfs", "wasb")
# These say where the data are. Any other parameter may be part of a signature.
_PUBLIC_PARAMETERS = ("endpoint_override", "region", "scheme")


def is_address(name: str) -> bool:
    """Whether `name` begins as an address does."""
    return bool(_WHOLE.match(name))


def without_secrets(word: str) -> str:
    """`word`, such as a path or --against=ADDRESS, without its user, password and signed query."""
    address = _WHOLE.search(word)
    if not address:
        return word
    if re.search(r"""[\s'"]""", before := word[: address.start()]):
        # An expression goes on after the address that it quotes.
        return text_without_secrets(word)
    return before + _public_address(*address.groups())


def text_without_secrets(text: str) -> str:
    """`text` with each address in it as `without_secrets` gives it."""
    return _IN_TEXT.sub(lambda address: without_secrets(address[0]), text)


def is_ambiguous(address: str) -> bool:
    """Whether a / or ? stands before the @ that may end a password."""
    parts = _WHOLE.match(address)
    login = parts and _login(*parts.groups())
    return bool(login and set(login[0]) & set("/?#"))


def _login(scheme: str, rest: str) -> re.Match[str] | None:
    has_port = _HOST_AND_PORT.match(rest) and not scheme.lower().startswith(_WITHOUT_PORT)
    return None if has_port else _USER_AND_PASSWORD.match(rest)


def _public_address(scheme: str, rest: str) -> str:
    if login := _login(scheme, rest):
        user = login[1] or login[2]
        container = f"{user}@" if user and scheme.lower().startswith(_WITH_CONTAINER) else ""
        rest = container + rest[login.end() :]
    place, _, query = rest.partition("?")
    parameters = (parameter.partition("=") for parameter in query.split("&"))
    public = [
        f"{name}={value.rpartition('@')[2]}"
        for name, _, value in parameters
        if name in _PUBLIC_PARAMETERS
    ]
    return scheme + place + "?" * bool(public) + "&".join(public)
