"""Internal. How a run went: its health over time, its errors against a reference, and the verdict."""
