"""Remote addresses, such as s3://bucket/store, and keeping their secrets out of all output.

An address can hold a secret in the login before the @, in its query, and in its fragment.
"""

import re

# pathlib folds the two slashes into one, and on Windows turns them into a backslash.
_SCHEME = r"(?<![\w+.-])[A-Za-z][\w+.-]{1,30}:[/\\]{1,2}"
# In running text an address ends at a space, less any marks that close a sentence or a quote.
_ADDRESS_IN_TEXT = re.compile(rf"""{_SCHEME}\S*[^\s.,:;'")\]]""")
_SCHEME_AND_REST = re.compile(rf"({_SCHEME})(.*)", re.DOTALL)
# A password is often typed unescaped, with / ? or @ in it. So it extends to the last @.
_USER_AND_PASSWORD = re.compile(r"([^/\\?:]*):.*@|([^/\\?]*)@", re.DOTALL)
_HOST_AND_PORT = re.compile(r"[^/\\?:@]*:\d{1,5}[/\\]")
# These schemes have no port, so digits and a slash after the colon are the start of a password.
_SCHEMES_WITHOUT_PORT = ("s3", "gs", "gcs")
# No log is read from a web address, so all before its last @ can be taken for a token.
_WEB_SCHEMES, _UP_TO_LAST_AT = ("http", "ftp"), re.compile(r"()().*@", re.DOTALL)
# Azure writes container@account, so the name before the @ is no user and is kept.
_SCHEMES_WITH_CONTAINER = ("abfs", "wasb")
# These query parameters say where the data are. Any other may be part of a signature.
_PUBLIC_PARAMETERS = ("endpoint_override", "region", "scheme")


def is_address(name: str) -> bool:
    """Whether `name` begins with a scheme, such as s3://."""
    return bool(_SCHEME_AND_REST.match(name))


def without_secrets(word: str) -> str:
    """Remove the user, the password and any signed query from an address in `word`.

    `word` is one argument, such as a path or --against=ADDRESS.
    """
    address = _SCHEME_AND_REST.search(word)
    if not address:
        return word
    if re.search(r"""[\s'"]""", before := word[: address.start()]):
        # This is an expression, which continues after the address that it quotes.
        return text_without_secrets(word)
    return before + _public_address(*address.groups())


def text_without_secrets(text: str) -> str:
    """Remove the secrets from every address in running text."""
    return _ADDRESS_IN_TEXT.sub(lambda address: without_secrets(address[0]), text)


def has_ambiguous_login(address: str) -> bool:
    """Whether a /, ? or # precedes the @, so that the @ may end a password or be in the path."""
    parts = _SCHEME_AND_REST.match(address)
    login = parts and _login(*parts.groups())
    return bool(login and set(login[0]) & set("/?#"))


def _login(scheme: str, rest: str) -> re.Match[str] | None:
    """Match the `user:password@` or `user@` at the start of `rest`, if there is one."""
    if scheme.lower().startswith(_WEB_SCHEMES):
        return _UP_TO_LAST_AT.match(rest)
    has_port = _HOST_AND_PORT.match(rest) and not scheme.lower().startswith(_SCHEMES_WITHOUT_PORT)
    return None if has_port else _USER_AND_PASSWORD.match(rest)


def _public_address(scheme: str, rest: str) -> str:
    """Rebuild an address without its login, and with only the public query parameters."""
    if login := _login(scheme, rest):
        if re.search(r"[?#].*=", login[0]):
            # The last @ may be within a signature, so what follows it is not known to be public.
            return f"{scheme}hidden"
        user = login[1] or login[2]
        container = (
            f"{user}@" if user and scheme.lower().startswith(_SCHEMES_WITH_CONTAINER) else ""
        )
        rest = container + rest[login.end() :]
    location, _, query = re.sub(r"#.*=.*", "", rest).partition("?")
    parameters = (parameter.partition("=") for parameter in query.split("&"))
    public = [
        f"{name}={value.rpartition('@')[2]}"
        for name, _, value in parameters
        if name in _PUBLIC_PARAMETERS
    ]
    return f"{scheme}{location}?{'&'.join(public)}" if public else scheme + location
