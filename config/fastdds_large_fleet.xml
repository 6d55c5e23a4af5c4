<?xml version="1.0" encoding="UTF-8"?>
<!-- For fleets of more than about 50 robots. On every computer:
       export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/this/file
     Fast DDS has each process announce itself to all others every 3 s, which is the only traffic
     that grows with the fleet. A longer period cuts it, but slows the return from a long outage. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="large_fleet" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>6</sec></leaseAnnouncement>
          <leaseDuration><sec>40</sec></leaseDuration>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
