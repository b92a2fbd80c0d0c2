"""Internal. One self-contained page that says whether a robot was localized, and if not, why."""
