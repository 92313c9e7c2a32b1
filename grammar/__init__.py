"""The grammar of the language, for Lark and for editors."""
