<?xml version="1.0" encoding="UTF-8"?>
<!-- The simulator's profile for Fast DDS 2: ask for acknowledgements every 20 ms, not every 3 s. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="quick_acknowledgements" is_default_profile="true">
    <times><heartbeatPeriod><sec>0</sec><nanosec>20000000</nanosec></heartbeatPeriod></times>
  </data_writer>
</profiles>
