__version__ = "0.1.0"
STREAM_VERSION = 1  # of the random streams: it rises when any draw changes
