"""What a person sees of a table. `plain` and `ranked` choose the content, and `terminal` and `notebook` lay it out."""
