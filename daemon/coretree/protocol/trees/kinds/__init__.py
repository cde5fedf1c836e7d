"""The kinds of tree. Each says which routers it reaches, when it may carry traffic, and how it forwards."""
