"""From a job's keys to the checked model, design space and criterion that the program works with."""
