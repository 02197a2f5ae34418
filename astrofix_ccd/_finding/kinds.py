"""The kinds of bad pixel. Mask files hold these values, so none can change."""

HOT, DEAD, FLICKERING, COLUMN, ROW, HIT = 1, 2, 4, 8, 16, 32
PERSISTENT = {"hot": HOT, "dead": DEAD, "flickering": FLICKERING, "column": COLUMN, "row": ROW}
