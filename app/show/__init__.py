"""How answers look: in a terminal, a notebook or a page."""
