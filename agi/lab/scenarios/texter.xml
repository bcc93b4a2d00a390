<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- A phone that sends one text. -->
<scenario name="texter">
  <send retrans="500"><![CDATA[
    MESSAGE sip:[number]@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:[endpoint]@[local_ip]>;tag=[pid]
    To: <sip:[to]@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Max-Forwards: 70
    Content-Type: text/plain
    Content-Length: [len]

    [text]]]></send>
  <recv response="404" optional="true" next="end"/>
  <recv response="202"/>
  <label id="end"/>
</scenario>
