"""Text from other people's code, made safe to store and to send."""

import json
import os
import re
import traceback
from urllib.parse import quote, unquote

_LEFT_OUT, _LONGEST, _SHORTEST_SECRET = "***", 500, 8
_SECRET_NAME = (
    r"token|secret|passw(?:or)?d|passphrase|pwd|credentials?|signature|cookie|session[-_]?id"
    r"|(?:api|access|private|auth)[-_ ]?key|authorization|auth[-_]?string"
)
#: A quote has backslashes before it in text that is quoted again.
_QUOTE = r"""\\{0,8}['"]"""
_VALUE = r"""(?:b?\\{0,8}"[^"]*"|b?\\{0,8}'[^']*'|(?:(?:Bearer|Basic|Token) +)?[^\s,;&)}'"]+)"""
#: In each, the first group stays, and the rest is a secret.
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(://)(?:[^/\s:@]*:[^\s@]+|[^/\s]+)(?:@[^/\s]*)?(?=@)",
        r"(%(?:25)?(?:3F|26)[\w.~-]+%(?:25)?3D)[\w.~%+-]+",  # A query inside another.
        r"""([?&][\w.~%-]+=)[^\s&'"<>)]+""",
        rf"""((?:{_SECRET_NAME}|\bauth)(?:_\w{{1,20}})?(?:{_QUOTE})? *[=:] *){_VALUE}""",
        rf"((?:{_SECRET_NAME}){_QUOTE}, *)(?=b?{_QUOTE}){_VALUE}(?=\))",  # A header as a tuple.
        rf"(--[\w-]{{0,20}}(?:{_SECRET_NAME})['\",]* +){_VALUE}",
        rf"((?:Bearer|{_SECRET_NAME}) +['\"]?)(?=[\w.~+/-]*\d)[\w.~+/=-]{{12,}}",
        r"(\bBearer +)[\w.~+/=-]{12,}",
        r"()\beyJ[\w-]{8,}\.[\w.-]+",  # A JSON web token.
    )
]
#: Shorter words and numbers would be found all over a message.
_SHORTEST_WORD, _SHORTEST_NUMBER = 4, 6
_known: set[str] = set()


def keep_secret(value: object) -> None:
    """From now on, with all that it holds, and as a message or an address may spell it."""
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            keep_secret(each)
    elif isinstance(value, str):
        parts = re.split("[/?&=@#]", value.partition("://")[2])[1:]  # A URL's, but for its host.
        spellings = (
            value,
            repr(value)[1:-1],
            json.dumps(value)[1:-1],
            quote(value, "", errors="replace"),
        )
        _known.update(x for x in spellings if len(value) >= _SHORTEST_WORD)
        _known.update(x for x in parts if len(x) >= _SHORTEST_SECRET)
    elif type(value) is int and len(str(value)) >= _SHORTEST_NUMBER:
        _known.add(str(value))


def keep_credentials(url: str) -> None:
    """Those before the host. What follows a question mark is left out of any text."""
    login = url.partition("://")[2].rpartition("@")[0] * (not url.startswith("file:"))
    keep_secret([part for each in (login, unquote(login)) for part in each.split(":", 1)])


def public_url(url: str) -> str:
    """Without its credentials and options."""
    return re.sub(r"(?<=://)[^/].*@", "", url).partition("?")[0]


def redact(text: str) -> str:
    """Without what looks like a credential, or is known to be one; and valid as UTF-8."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, _LEFT_OUT)
    for name, value in os.environ.items():
        named = re.search(rf"(?:{_SECRET_NAME}|_KEY)$", name, re.IGNORECASE)
        if named and len(value) >= _SHORTEST_SECRET and not os.path.isabs(value):  # noqa: PTH117
            text = text.replace(value, _LEFT_OUT)
    for pattern in _PATTERNS:
        text = pattern.sub(rf"\1{_LEFT_OUT}", text)
    return text.encode(errors="backslashreplace").decode()


def describe(error: BaseException) -> str:
    """Its type and its message."""
    try:
        message = str(error)
    except Exception:
        message = ""
    return redact(f"{type(error).__name__}: {message[: 20 * _LONGEST]}".removesuffix(": "))[
        :_LONGEST
    ]


def traceback_of(error: BaseException) -> str:
    """For a note, in place of a chained exception, which Prefect would log as it is."""
    return redact("".join(line[: 20 * _LONGEST] for line in traceback.format_exception(error)))
