"""Turn the bytes of a file into XML text that is safe to hand to libsbml."""

import codecs
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.sbml.repairs import Repairs, is_core
from sbmlsens.support import limits

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(r"\A<\?xml\s[^>]*\?>")
_UTF_8_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_MATHML = "http://www.w3.org/1998/Math/MathML"
# Packages that only draw or group a model. They are left out, and so are their read errors.
_COSMETIC = re.compile(
    r"http://www\.sbml\.org/sbml/level3/version\d/(layout|render|groups)/version\d+"
    r"|http://projects\.eml\.org/bcb/sbml/(render/)?level2"
)
_WHOLE = re.compile(r"[-+]?\d+(\.0*)?([eE][-+]?0+)?")
_REAL = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_LONGEST_SHOWN = 30  # characters of a faulty number
_HEAD_CHARACTERS = 1000  # an HTML page says what it is within so many


def decode(data: bytes) -> str:
    """Return a file's text, by its byte-order mark, else as UTF-8, else as it declares.

    Editors change the encoding and leave the declaration, so the bytes are trusted first. A wrong
    last guess is harmless: ids and numbers are ASCII, and only names and notes can differ.
    """
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)]
    if b"\0" in data[:2]:
        encodings.append("utf-16-be" if data[0] == 0 else "utf-16-le")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    encodings.append("utf-8")
    if declared and not declared[1].lower().startswith(b"utf"):
        encodings.append(declared[1].decode())
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return data.decode("latin-1")


class Cleaned(NamedTuple):
    """SBML `text`, the `notes` on what was mended, and the comments in which its exporter signed it."""

    text: str
    notes: tuple[str, ...]
    signature: str


def check_plain(text: str, label: str) -> str:
    """Return another format's XML, declared as UTF-8, once it is known to be well-formed and to have no entities."""

    def refuse(*declaration: object) -> None:
        raise SbmlsensError(f"{label} declares a document type. Remove the <!DOCTYPE ...> declaration.")

    body = _DECLARATION.sub("", _stripped(text))
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(body, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise SbmlsensError(f"{label} is not well-formed XML ({error}). Download or save it again.") from None
    return f"{_UTF_8_DECLARATION}{body}"


def _stripped(text: str) -> str:
    return text.lstrip("\ufeff \t\r\n").rstrip("\0\x1a \t\r\n")


def clean(text: str, label: str) -> Cleaned:
    """Check `text` against the limits, and rewrite it without prefixes on SBML and MathML.

    Line numbers are kept, so that libsbml's messages point into the user's file.
    """
    body = _stripped(text)
    if not body:
        raise SbmlsensError(f"{label} is empty. Download or export the model again.")
    if re.search(r"<(!doctype\s+)?html\b", body[:_HEAD_CHARACTERS], re.IGNORECASE) and root_name(body) != "sbml":
        raise SbmlsensError(f"{label} is an HTML page, not SBML. Download the model's raw file.")
    if body.count("<") - body.count("</") > limits.XML_ELEMENTS:
        raise SbmlsensError(f"{label} has over {limits.XML_ELEMENTS:,} elements, the limit. Use a smaller model.")
    blank = "\n" * text[: text.index(body[0])].count("\n")
    try:
        return _Rewriter(label).rewrite(blank + _DECLARATION.sub("", body))
    except (expat.ExpatError, UnicodeError) as error:
        raise SbmlsensError(
            f"{label} is not well-formed XML ({error}). It may be cut off or not be SBML: "
            "download or export the model again."
        ) from None


def root_name(text: str) -> str:
    """Return the name of the first element, without its prefix."""
    elements = (match[1] for match in re.finditer(r"(?s)<!--.*?(?:-->|\Z)|<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)", text))
    return next(filter(None, elements), "")


@dataclass
class _Open:
    """An element that has not ended yet."""

    tag: str
    namespace: str  # the default one, inside it
    children: int = 0  # so far; counted only in a formula
    is_sum: bool = False
    groups: int = 0  # how many of a sum's children `group_terms` made
    first_term: int = 0  # the index in `parts` at which a sum's ungrouped terms start
    last_term: int = 0  # the index in `parts` at which the latest child starts
    number_type: str = ""  # the type of a <cn>


class _Rewriter:
    """Copies XML from expat's events, without recursion, entities or comments."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.parts = [_UTF_8_DECLARATION]
        self.repairs = Repairs()
        self.signature = ""
        self.line = 1
        self.skipped = 0  # depth inside a cosmetic element
        self.declared: list[str] = []
        self.open: list[_Open] = []
        self.operands = 0  # of all the open elements of a formula
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.namespace_prefixes = True
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.parser.StartNamespaceDeclHandler = self.declare
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.parser.CommentHandler = self.comment

    def rewrite(self, text: str) -> Cleaned:
        self.parser.Parse(text, True)
        return Cleaned("".join(self.parts), self.repairs.notes(), self.signature)

    def comment(self, text: str) -> None:
        if len(self.parts) == 1:  # before the root element
            self.signature += text

    def refuse(self, what: str) -> None:
        raise SbmlsensError(f"{self.label}, line {self.parser.CurrentLineNumber}: {what}")

    def doctype(self, name: str, system: str | None, public: str | None, internal: bool) -> None:
        if system or internal:
            self.refuse("SBML has no document type or entities. Remove the <!DOCTYPE ...> declaration.")

    def declare(self, prefix: str | None, uri: str) -> None:
        if prefix and not _is_cosmetic(uri):
            self.declared.append(f" xmlns:{prefix}={quoteattr(uri)}")

    def characters(self, text: str) -> None:
        if not self.skipped:
            self.line += text.count("\n")
            self.parts.append(text if text.isspace() else escape(text))
            if self.open[-1].number_type and not text.isspace():
                self.check_number(text.strip(), self.open[-1])

    def check_number(self, text: str, element: _Open) -> None:
        """libsbml reads as far as it can and says nothing of the rest, so that 1,5 would be 1."""
        is_exponent = element.number_type == "e-notation" and element.children
        if element.number_type in ("integer", "rational") or is_exponent:
            if not _WHOLE.fullmatch(text):
                self.refuse(f"a <cn> holds {text[:_LONGEST_SHOWN]!r} where its type needs digits. Make its type real.")
        elif not _REAL.fullmatch(text):
            self.refuse(f"a <cn> holds {text[:_LONGEST_SHOWN]!r}, which is no number. Write it as 0.5 or 1e-3.")

    def end(self, name: str) -> None:
        if self.skipped:
            self.skipped -= 1
        else:
            ended = self.open.pop()
            self.operands -= ended.children
            self.parts.append(f"</{ended.tag}>")
            if ended.tag == "plus" and ended.namespace == _MATHML and self.open[-1].children == 1:
                self.open[-1].is_sum = True
                self.open[-1].first_term = len(self.parts)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        uri, local, prefix = _split(name)
        if not self.open and local != "sbml":
            self.refuse(f"the root element is <{local}>, not <sbml>. Export the model as SBML.")
        self.check_nesting()
        if self.skipped or _is_cosmetic(uri):
            self.skipped += 1
            self.declared.clear()
            return
        plain = not prefix or uri == _MATHML or is_core(uri)
        tag = local if plain else f"{prefix}:{local}"
        default = self.open[-1].namespace if self.open else ""
        gap = max(self.parser.CurrentLineNumber - self.line, 0)
        self.line += gap
        self.parts += ["\n" * gap, "<", tag]
        if plain and uri != default:
            self.parts.append(f" xmlns={_quoted(uri)}")
        self.parts += self.declared
        self.declared.clear()
        for key, value in self.repairs.attributes(uri, local, attributes).items():
            space, attribute, owner = _split(key)
            if not _is_cosmetic(space):
                owner = f"{owner}:" if owner and not is_core(space) else ""
                self.parts.append(f" {owner}{attribute}={_quoted(value)}")
        self.parts.append(">")
        number_type = attributes.get("type", "real") if local == "cn" and uri == _MATHML else ""
        self.open.append(_Open(tag, uri if plain else default, number_type=number_type))

    def check_nesting(self) -> None:
        if len(self.open) >= limits.XML_DEPTH:
            self.refuse(f"elements are nested over {limits.XML_DEPTH} deep, the limit. Flatten the formula.")
        if self.open and self.open[-1].namespace == _MATHML:
            self.open[-1].children += 1
            self.open[-1].last_term = len(self.parts)
            self.operands += 1
            if self.operands > limits.OPERANDS:
                self.group_terms(max(self.open, key=lambda element: element.children * element.is_sum))
            if self.operands > limits.OPERANDS:
                self.refuse(f"a formula has over {limits.OPERANDS:,} operands, the limit. Split it into rules.")

    def group_terms(self, element: _Open) -> None:
        """Make the ended terms of a long sum one term, as an observable of a rule-based network needs."""
        terms = element.children - element.groups - 2  # less the operator, and the term that is open
        if element.is_sum and terms > limits.OPERANDS // 2:
            self.parts[element.first_term - 1] += "<apply><plus/>"
            self.parts[element.last_term - 1] += "</apply>"
            element.groups += 1
            element.first_term = element.last_term
            element.children -= terms - 1
            self.operands -= terms - 1


# A large file repeats a few names and values very often.
_remembered = lru_cache(maxsize=4096)
_quoted = _remembered(quoteattr)


@_remembered
def _is_cosmetic(uri: str) -> bool:
    return bool(_COSMETIC.fullmatch(uri))


@_remembered
def _split(name: str) -> tuple[str, str, str]:
    """Return the namespace, local name and prefix in one of expat's names."""
    parts = name.split(" ")
    return ("", name, "") if len(parts) == 1 else (parts[0], parts[1], "".join(parts[2:]))
