"""The judgement of a whole fleet."""
