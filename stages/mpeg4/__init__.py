"""MPEG-4 Visual (ISO/IEC 14496-2): the Simple and Advanced Simple profiles."""
