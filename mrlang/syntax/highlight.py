"""A Pygments lexer for study files."""

from __future__ import annotations

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from mrlang.syntax.build import CONSTANTS

# These are keywords only at the start of a statement. Elsewhere they can be names, as in `data.count`.
STATEMENT_WORDS = (
    *("study", "import", "use", "setting", "data", "strata", "prior", "return", "report", "where", "join", "group"),
    *("population", "trap", "release", "resight", "survey", "genetics", "count"),
)
JOINING_WORDS = ("catches", "to", "of", "from", "by", "on", "keeping", "and", "or", "not", "in")


class MrLexer(RegexLexer):
    name = "mrlang"
    aliases = ["mr", "mrlang"]
    filenames = ["*.mr"]
    tokens = {
        "root": [
            (rf"^([ \t]*)({'|'.join(STATEMENT_WORDS)})(?= +[\w\"'(])", bygroups(Whitespace, Keyword)),
            (r"\n|[^\S\n]+", Whitespace),
            (r"#.*", Comment.Single),
            (r"\"[^\"\n]*\"|'[^'\n]*'", String),
            (r"\d{4}-\d\d-\d\d|(\d[\d_]*(\.\d+)?|\.\d+)([eE][+-]?\d+)?%?", Number),
            (words(tuple(CONSTANTS), suffix=r"\b"), Keyword.Constant),
            (words(JOINING_WORDS, suffix=r"\b(?! *=)"), Keyword),
            (r"\w+(?=\()", Name.Function),
            (r"\w+", Name),
            (r"[-+*/^~=!<>]", Operator),
            (r"[(){}\[\],;.]", Punctuation),
            (r".", Text),
        ]
    }
