<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- A phone that is set to forward its calls. -->
<scenario name="forwarder">
  <recv request="INVITE"/>
  <send><![CDATA[
    SIP/2.0 302 Moved Temporarily
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[number]@[local_ip]>
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
</scenario>
