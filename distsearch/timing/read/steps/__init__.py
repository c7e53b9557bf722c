"""The steps that all formats share, from opening a file to checked events and their trials."""
