"""What the public `ambiguity` module needs beside the conic solver."""
