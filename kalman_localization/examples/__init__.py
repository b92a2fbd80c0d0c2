"""Internal. Worked examples of the filters: computed, printed and plotted."""
