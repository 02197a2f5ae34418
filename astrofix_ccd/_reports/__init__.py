"""Pages that show people what was done."""
