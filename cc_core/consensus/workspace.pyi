RULES: tuple[str, ...]
STATUSES: tuple[str, ...]
