"""A Pygments lexer for study files."""

from __future__ import annotations

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from mrlang.syntax.build import CONSTANTS, STATEMENT_WORDS

JOINING_WORDS = ("to", "from", "by", "on", "keeping", "then", "and", "or", "not", "in")
# A block is known by its form, `kind name[strata] relation targets {`, so that a new kind needs nothing here.
BLOCK = r"^([ \t]*)(\w+)( +)(\w+)( *(?:\[[\w, ]*\])? *)(\w*)(?=[\w, ]*\{)"


class MrLexer(RegexLexer):
    name = "mrlang"
    aliases = ["mr", "mrlang"]
    filenames = ["*.mr"]
    tokens = {
        "root": [
            (rf"^([ \t]*)({'|'.join(STATEMENT_WORDS)})(?= +[\w\"'(])", bygroups(Whitespace, Keyword)),
            (BLOCK, bygroups(Whitespace, Keyword, Whitespace, Name, Text, Keyword)),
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
