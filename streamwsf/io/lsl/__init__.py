"""The Lab Streaming Layer. Nothing here loads liblsl until it is used."""
