"""Tables, pictures and the HTML report. Matplotlib is imported with the first picture."""
