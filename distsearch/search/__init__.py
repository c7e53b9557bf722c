"""The engine"""
