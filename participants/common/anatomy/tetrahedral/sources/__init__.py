"""What a limb is made from: built-in shapes, closed surfaces, a label image or a tagged mesh."""
