"""Result and study files. docs/format.md lists every field."""
