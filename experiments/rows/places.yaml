# make places PLACES=folder, which holds train/CONDITION/GROUP and test/CONDITION/GROUP
bundled: bundled
trained: {}
