"""All that leans on another library's internals.

Each module checks what it assumes, and then either falls back or fails loudly.
"""
