"""One search: its budget, its launches and its findings. The methods decide what it tries."""
