"""The backends that run the kernel source: cuda and native."""
