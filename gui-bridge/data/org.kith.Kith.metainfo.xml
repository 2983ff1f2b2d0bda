<?xml version="1.0" encoding="UTF-8"?>
<component type="desktop-application">
  <id>org.kith.Kith</id>
  <name>Kith</name>
  <summary>Back up onto the disks of friends</summary>
  <metadata_license>CC0-1.0</metadata_license>
  <project_license>ISC</project_license>
  <description>
    <p>
      Kith backs this computer up onto the disks of friends, and keeps their backups in return.
      Friends cannot read what they keep, and some of them can lose it without harm. There is no
      account and no company in between.
    </p>
    <p>
      Invite friends, choose folders, see at a glance that all is well, and get files back. When
      the computer is gone, one printed page brings everything back.
    </p>
  </description>
  <launchable type="desktop-id">org.kith.Kith.desktop</launchable>
  <provides>
    <binary>kith-tray</binary>
    <mediatype>x-scheme-handler/kith</mediatype>
  </provides>
  <content_rating type="oars-1.1"/>
</component>
