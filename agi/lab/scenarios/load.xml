<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- Many phones. The fields are endpoint, number, caller ID, talk time in ms and the call's index.
     A BYE during the pause is an unexpected message, which SIPp confirms before it ends the call. -->
<scenario name="load">
  <nop><action>
    <assignstr assign_to="talk_text" value="[field3]"/>
    <todouble assign_to="talk" variable="talk_text"/>
  </action></nop>
  <send retrans="500"><![CDATA[
    INVITE sip:[field1]@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
    From: <sip:[field0]@[local_ip]>;tag=[pid]-[call_number]
    To: <sip:[field1]@[remote_ip]:[remote_port]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Max-Forwards: 70
    Contact: <sip:[local_ip]:[local_port]>
    P-Asserted-Identity: <sip:[field2]@[local_ip]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
  ]]><action><gettimeofday assign_to="s0,us0"/></action></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="181" optional="true"/>
  <recv response="183" optional="true"/>
  <!-- SIPp matches no range of statuses. These are all that Asterisk makes of a hangup cause. -->
  <recv response="302" optional="true" next="final"/>
  <recv response="401" optional="true" next="final"/>
  <recv response="403" optional="true" next="final"/>
  <recv response="404" optional="true" next="final"/>
  <recv response="408" optional="true" next="final"/>
  <recv response="410" optional="true" next="final"/>
  <recv response="480" optional="true" next="final"/>
  <recv response="484" optional="true" next="final"/>
  <recv response="486" optional="true" next="final"/>
  <recv response="488" optional="true" next="final"/>
  <recv response="500" optional="true" next="final"/>
  <recv response="501" optional="true" next="final"/>
  <recv response="502" optional="true" next="final"/>
  <recv response="503" optional="true" next="final"/>
  <recv response="504" optional="true" next="final"/>
  <recv response="603" optional="true" next="final"/>
  <recv response="200" rrs="true"/>

  <label id="final"/>
  <nop><action>
    <gettimeofday assign_to="s,us"/>
    <assignstr assign_to="response" value="[last_message]"/>
    <ereg regexp="[0-9]{3}" search_in="var" variable="response" assign_to="status"/>
    <ereg regexp="200" search_in="var" variable="status" assign_to="answered"/>
    <log message="[field4] [$status] [$s0] [$us0] [$s] [$us]"/>
  </action></nop>
  <nop test="answered" next="talk"/>
  <send next="done"><![CDATA[
    ACK sip:[field1]@[remote_ip]:[remote_port] SIP/2.0
    [last_Via:]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>

  <label id="talk"/>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <pause variable="talk"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <recv response="200"/>

  <label id="done"/>
  <nop/>
</scenario>
