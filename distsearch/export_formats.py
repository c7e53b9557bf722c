"""The one list of export formats. It only names each writer, so that `--help` need not load them."""

WRITERS = {
    "bids": "distsearch.timing.write.bids:BidsWriter",
    "fsl": "distsearch.timing.write.fsl:FslWriter",
    "afni": "distsearch.timing.write.afni:AfniWriter",
    "spm": "distsearch.timing.write.spm:SpmWriter",
    "optseq": "distsearch.timing.write.optseq:OptseqWriter",
    "psychopy": "distsearch.timing.write.psychopy:PsychopyWriter",
    "eprime": "distsearch.timing.write.trial_lists:EprimeWriter",
    "presentation": "distsearch.timing.write.trial_lists:PresentationWriter",
}
EXPORT_FORMATS = tuple(WRITERS)
