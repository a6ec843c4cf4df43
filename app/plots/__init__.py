"""The plots of answers, as Matplotlib figures. Only the modules in here import Matplotlib."""
