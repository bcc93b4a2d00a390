"""The use cases that every front shares."""
