"""The edits that `encode` and `decode` share: where a video is cut, and what becomes of its pictures."""
