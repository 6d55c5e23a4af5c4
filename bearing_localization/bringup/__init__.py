"""What starts nodes: launch files, `up`, `demo` and a live replay."""
