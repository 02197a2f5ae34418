"""Layer 1, reports: single HTML pages that open offline, and need no script."""
