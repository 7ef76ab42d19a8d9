<?xml version='1.0' encoding='utf-8'?>
<CaretSpecFile Version="1.0">
  <MetaData />
  <DataFile Structure="All" DataFileType="VOLUME" Selected="true">sub-demo_desc-preproc_T1w.nii.gz</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="SURFACE" Selected="true">sub-demo_hemi-L_midthickness.surf.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="SURFACE" Selected="true">sub-demo_hemi-R_midthickness.surf.gii</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="SURFACE" Selected="true">sub-demo_hemi-L_white.surf.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="SURFACE" Selected="true">sub-demo_hemi-R_white.surf.gii</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="SURFACE" Selected="true">sub-demo_hemi-L_pial.surf.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="SURFACE" Selected="true">sub-demo_hemi-R_pial.surf.gii</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="SURFACE" Selected="true">sub-demo_hemi-L_inflated.surf.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="SURFACE" Selected="true">sub-demo_hemi-R_inflated.surf.gii</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="SURFACE" Selected="true">sub-demo_hemi-L_sphere.surf.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="SURFACE" Selected="true">sub-demo_hemi-R_sphere.surf.gii</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="METRIC" Selected="true">sub-demo_hemi-L_sulc.shape.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="METRIC" Selected="true">sub-demo_hemi-R_sulc.shape.gii</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="METRIC" Selected="true">sub-demo_hemi-L_curv.shape.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="METRIC" Selected="true">sub-demo_hemi-R_curv.shape.gii</DataFile>
  <DataFile Structure="CortexLeft" DataFileType="LABEL" Selected="true">sub-demo_hemi-L_seg-lobes_dseg.label.gii</DataFile>
  <DataFile Structure="CortexRight" DataFileType="LABEL" Selected="true">sub-demo_hemi-R_seg-lobes_dseg.label.gii</DataFile>
  <DataFile Structure="All" DataFileType="CONNECTIVITY_DENSE_SCALAR" Selected="true">sub-demo_thickness.dscalar.nii</DataFile>
  <DataFile Structure="All" DataFileType="CONNECTIVITY_DENSE_SCALAR" Selected="true">sub-demo_myelin.dscalar.nii</DataFile>
</CaretSpecFile>
