"""From coefficient vectors to all roots of the polynomial equations."""
