"""Statistics on plain arrays. Each stands here once, and the other packages call it."""
