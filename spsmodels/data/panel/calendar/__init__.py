"""Read periods as times on a calendar, whether they are dates, numbers or text."""
