"""Mehrotra's primal-dual interior-point method, for the MCP. Start reading at main_loop.py."""
