"""Maximin and maximin-efficient designs for event-related fMRI."""
