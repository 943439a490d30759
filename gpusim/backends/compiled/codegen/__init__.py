"""The C++ that is generated for a kernel, and its joining with the headers into one source."""
