"""The recursions of FIFO stations and networks, over many replications at once."""
