"""The ClientApp: local gradient, normalisation, and the message that carries them."""
