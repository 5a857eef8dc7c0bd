<SyncMaterialLot xmlns="http://www.mesa.org/xml/B2MML" releaseID="7">
  <ApplicationArea><CreationDateTime>2030-03-01T06:00:00Z</CreationDateTime></ApplicationArea>
  <DataArea>
    <Sync/>
    <MaterialLot>
      <ID schemeID="mill">L-17</ID>
      <Description languageID="en">Rye flour &amp; bran</Description>
      <Quantity><QuantityString>250.50</QuantityString><UnitOfMeasure>kg</UnitOfMeasure></Quantity>
    </MaterialLot>
  </DataArea>
</SyncMaterialLot>
